package interop;

import com.typesafe.config.Config;
import com.typesafe.config.ConfigFactory;
import java.io.File;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.util.Base64;
import java.util.Properties;
import org.apache.seata.common.util.ConfigTools;
import org.apache.seata.config.ConfigurationFactory;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.WebApplicationType;

/** Answers with what the Java TC's own code reads from its settings. Texts are Base64, and "-" is none. */
public final class SettingsReader {
  public static void main(String[] args) throws Exception {
    // The server's jar hooks its port rule and its old files into any Spring application.
    SpringApplication application = new SpringApplication(SettingsReader.class);
    application.setWebApplicationType(WebApplicationType.NONE);
    application.run();
    Shell.serve((command, words) -> {
      String text = answer(command, words);
      return text == null ? "-" : Base64.getEncoder().encodeToString(text.getBytes(StandardCharsets.UTF_8));
    });
  }

  private static String answer(String command, String[] words) throws Exception {
    switch (command) {
      case "setting":
        return ConfigurationFactory.getInstance().getConfig(words[0]);
      case "hocon":
        Config config = ConfigFactory.parseFile(new File(words[0])).resolve();
        return config.hasPath(words[1]) ? config.getString(words[1]) : null;
      case "properties":
        Properties properties = new Properties();
        properties.load(Files.newBufferedReader(Paths.get(words[0])));
        return properties.getProperty(words[1]);
      case "encrypt":
        String ciphertext = ConfigTools.privateEncrypt(words[0], words[1]);
        return ConfigTools.publicDecrypt(ciphertext, words[2]).equals(words[0]) ? ciphertext : null;
      default:
        throw new IllegalArgumentException(command);
    }
  }
}
